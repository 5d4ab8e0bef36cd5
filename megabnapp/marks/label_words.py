"""The words of the labels that are known, in the usual languages and as makers have them."""

# Patterns are of words in lower case and without accents. SzCORE's types all begin with "sz", and
# those that end in it are the TUH corpus's. XLSpike is Natus's.
STAGE = "(sleep )?(stage (n )?|n |nrem )"
NAMES = {
    "postictal": "post ?(ictal|iktal|critique|seizure|sz)",
    "seizure": "(xl ?)?seizures?|seiz|sz|i[ck]tal|gtcs?|fbtcs?|(krampf)?anfall|anfald|aanval"
    "|cris(e|i|is)|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz"
    "|(eeg|clinical|electrographic)(?= (onset|offset))",
    "hyperventilation": r"h?[iy]per ?ventila(tion|ting|tie|zione|cion)|hvt?|hpn|hyperpn(o?ea|ee)"
    "|overbreathing",
    "photic stimulation": "photic( stim(ulation)?)?|(ph|f)oto ?stim(ulation)?|ips|ils|sli|strobe"
    r"|photo(?= \d+ hz)|flackerlicht",
    "calibration": "cal|calib(ration)?|biocal|impedances?( check)?|imp check|rec start cal",
    "spike": "(poly|xl)?spikes?|spikewaves?|spk|spsw|sharps?|sharpwaves?|ieds?|discharges?"
    "|epileptiform|(poly)?pointes?|spitzen?|punt[ae]s?|piek(golf)?",
    "N1": f"{STAGE}1( sleep)?",
    "N2": f"{STAGE}2( sleep)?",
    "N3": f"{STAGE}[34]( sleep)?",
    "REM": "(sleep )?stage r(em)?|(sleep )?rem( sleep)?",
    "drowsy": "drows(y|iness)|somnolen(t|ce)|schlafrig",
    "sleep": "((light|deep) )?a?sleep(ing)?|nrem|sws|schlaft?|dort|sommeil|sonno|slaap",
    "awake": "^w$|(sleep )?stage w|a?wake(s|ning|fulness)?( up)?|woke( up)?|wach|e?veille?|veglia",
    "eyes closed": "ec|eyes? ?clos(e|ed|ure)|closed? eyes|augen (zu|geschlossen)|yeux fermes",
    "eyes open": "eo|eyes? ?open(ed|ing)?|open eyes|augen (auf|offen)|yeux ouverts",
    "repeated": "^repeated$",
}
START = "start(s|ed)?|begins?|onset|on|beginn|debut|inizio|inicio"
SURE_END = "ends?|ended|offset|finished|ende|einde|fin|fim|slut"
END = f"{SURE_END}|stops?|stopped|off|post"
DETAIL = (
    # where
    "left|right|bilateral|links|rechts|li|re|gauche|droite?|lt|rt|generali[sz]ed|focale?|fokaler"
    "|((post|ant|mid) )?(fronto|centro|temporo|parieto)?(frontal|central|temporal|parietal"
    "|occipital)e?|fronto|centro|temporo|parieto|anterior|posterior|mid|mesial|lateral"
    r"|(fp|af|f[ct]?|cp?|tp?|po?|o|sp|a)( \d\d?|z)"
    # of what kind, with SzCORE's words
    "|waves?|ondes?|slow|and|complex|inter ?ictal|(?<!non )epileptic|repetees?|type|kind|other"
    "|eeg|meg|(sub)?clinical|electrographic|detected|pattern|muster|tonic|clonic|absence"
    "|myo(clonic|tonic)?|atonic|spasms|hyperkinetic|automatisms|autonomic|behavior|cognitive"
    "|emotional|sensory|a?typical|(foc|gen|uo)( (a|ia|ua))?( (m|nm|um))?|f 2 b|(non )?convulsive"
    # what is seen
    "|stops (talking|speaking|responding)|speech arrest|staring|unresponsive"
    "|not (responding|awake)|patient|pt|is|falls|fell|appears|(from|in|during) sleep"
    r"|stimulus|event|marker|rest|(\d{1,3} )?(hz|min|sec)|n[or](?= \d)|de( la)?|du|del(la)?|of"
)
# What stands just before or after a name, which then marks nothing. Persyst says that its detector
# has "processed" the recording, and Natus that its "analyzer" was started.
NOT_BEFORE = "no|non|not|pre|inter|keine?|pas de?|sans|nessuna|senza|sin|geen|analyzer"
NOT_AFTER = "free|frei|deprived|spindles?|processed"
NO_SPIKE = "art[ei]fa[ck]ts?|bad|vertex|muscle|emg|lambda|wicket|ecg|ekg"
HARMLESS = (
    r"(stimulus [sr] |response [sr] )?\d{1,3}|(bad )?note \d{1,6}( start| end)?|(pre|inter)ictal"
    r"|bckg|sleep stage|clip( \d)?|bad (gap|pause|boundary)|art[ei]fact"
    r"|(started|stopped) analyzer( xl ?event| ecg)*"
)
MENTIONS = {
    "seizure": r"seiz|siez|(?<!inter)(?<!inter )(?<!pre)i[ck]tal\b|anf[ae]l|aanval|cris[ei]|convuls"
    r"|krampf|epilepticus|clon(ic|us|ique)|(grand|petit) mal|clini(cal|que)|klin beginn|toeval"
    r"|(?<!inter)(?<!inter )critique|napad|zachvat|nobet|kohtaus|roham|приступ|припад"
    r"|発作|发作|발작|(typical|habitual|patient|xl) ?(event|episode)|(push|event|patient) ?button"
    r"|pnes|ictus"
    r"|\b(sz[rs]?|[cf]?[bg]tcs?|gtka|f[ai]a?s|cps|ncse|ueo|anf|aura|fit"
    r"|absences?|spasms?|tonic|insult)\b",
    "spike": r"spike|sharp|discharge|epileptiform|spitze|\b(ieds?|spk|pointes?|punt[ae]s?)\b",
    "hyperventilation": r"[iy]per ?ventil|hyperpn|\b(hvt?|hpn)\b",
    "photic stimulation": r"photic|oto ?stim|\b(ips|strobe)\b",
    "calibration": r"calib|impedan|\bcal\b",
}
DOUBT = r"\?|\(-\)|\+/-|±|^0 "
# A maker's prefix, a time of day, a detector's settings or score, and a montage's name
WRAPPING = (
    r"^(?i:Comment/|Segment: *)|\b\d\d?:\d\d(:\d\d)?\b|(?<=[a-z])\(P\d+\).*|\b0\.\d+$"
    r"|(?<=REC START )\S+ (?=(EEG|CAL)$)"
)
