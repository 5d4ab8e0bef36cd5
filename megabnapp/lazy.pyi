# Each of these is imported when it is first used. See lazy.py.
import bids as bids
import bs4 as bs4
import curryreader as curryreader
import distributed as distributed
import joblib as joblib
import mffpy as mffpy
import numpy as numpy
import openpyxl as openpyxl
import pymatreader as pymatreader
import SimpleITK as SimpleITK
import sklearn as sklearn

from .analyses import BY_NAME as BY_NAME
from .analyses.measurement import Measurement as Measurement
from .anatomy.freesurfer import FreeSurfer as FreeSurfer
from .anatomy.head import Template as Template
from .anatomy.parcellation import ParcellatedAnatomy as ParcellatedAnatomy
from .anatomy.t1w import T1wAnatomy as T1wAnatomy
from .api.plotting import plot_regions as plot_regions
from .api.raw import analyse_raw as analyse_raw
from .api.result import RawResult as RawResult
from .api.tables import Markers as Markers
from .api.tables import Norms as Norms
from .api.tables import adapt_norms as adapt_norms
from .api.tables import fit_norms as fit_norms
from .api.tables import outcome_statistics as outcome_statistics
from .api.tables import read_norms as read_norms
from .api.tables import score_abnormality as score_abnormality
from .api.tables import surgical_markers as surgical_markers
from .api.tables import write_norms as write_norms
from .cohort.gather import collect_pooled as collect_pooled
from .derivatives.files import read_result as read_result
from .findings.against_norms import regional_finding as regional_finding
from .findings.decide import renew_findings_of as renew_findings_of
from .findings.finding import TOO_YOUNG as TOO_YOUNG
from .findings.finding import main_ones as main_ones
from .findings.pooling import by_events as by_events
from .findings.pooling import by_recordings as by_recordings
from .findings.pooling import by_sides as by_sides
from .findings.summaries import distance_markers as distance_markers
from .findings.table import of_recording as of_recording
from .findings.table import plain_table as plain_table
from .findings.table import read_findings as read_findings
from .io.bids.layout import default_modality as default_modality
from .io.dicom import is_dicom as is_dicom
from .io.dicom import read_series as read_series
from .io.eeg.micromed import open_micromed as open_micromed
from .io.readers import open_raw as open_raw
from .io.tables.participants import read_participants as read_participants
from .io.tables.reader import read_events_table as read_events_table
from .io.tables.reader import read_table as read_table
from .marks.events import EventChoice as EventChoice
from .marks.events import is_named as is_named
from .marks.events import seizure_spans as seizure_spans
from .marks.events import spike_marks as spike_marks
from .report.pages.cohort_page import write_reports as write_reports
from .report.pages.person_page import write_report as write_report
from .resection.fractions import place_resection as place_resection
from .signals.filtering import check_bandwidth as check_bandwidth
from .signals.strips import as_strip as as_strip
from .signals.strips import usual_amplitude as usual_amplitude
from .simulation.people import simulate_cohort as simulate_cohort
from .threads import count as count
from .threads import thread_limit as thread_limit
from .workflows.export.run import run_export as run_export
from .workflows.group import run_group as run_group
from .workflows.participant.anatomy_outputs import known_fit as known_fit
from .workflows.participant.anatomy_outputs import write_atlas as write_atlas
from .workflows.participant.anatomy_outputs import write_registration as write_registration
from .workflows.participant.batch import run_participants as run_participants
from .workflows.participant.implant_outputs import write_implantation as write_implantation
from .workflows.participant.pictures import write_picture as write_picture
from .workflows.participant.recording_job import open_job as open_job
from .workflows.participant.resection_files import read_resection as read_resection
from .workflows.participant.resection_files import write_fractions as write_fractions
from .workflows.participant.resection_files import write_resection as write_resection
from .workflows.patient.run import run_patient as run_patient
from .workflows.runtime import session as session
