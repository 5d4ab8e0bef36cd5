"""What a report looks like on A4, as pdfminer reads Chromium's PDF."""

import io

from pdfminer.high_level import extract_pages
from pdfminer.layout import LTChar, LTContainer

MARGIN_PT = 12 / 25.4 * 72
PRINTED_PX = round(186 / 25.4 * 96)
# Whatever reaches beyond the page, and texts beyond their own drawing, also within an image
CUT_OFF = """async () => {
  const cut = [...document.querySelectorAll("main *:not(svg *)")]
    .filter((one) => one.getBoundingClientRect().right > document.documentElement.clientWidth + 1);
  for (const image of document.querySelectorAll("img[src^='data:image/svg']")) {
    const text = atob(image.src.split(",")[1]);
    const bytes = Uint8Array.from(text, (letter) => letter.charCodeAt(0));
    const svg = new TextDecoder().decode(bytes);
    image.after(new DOMParser().parseFromString(svg, "image/svg+xml").documentElement);
  }
  for (const text of document.querySelectorAll("main svg text")) {
    const own = text.getBoundingClientRect();
    const whole = text.closest("main svg:not(svg svg)").getBoundingClientRect();
    const beyond = [whole.left - own.left, own.right - whole.right];
    beyond.push(whole.top - own.top, own.bottom - whole.bottom);
    if (own.width && Math.max(...beyond) > 3) cut.push(text);
  }
  return cut.map((one) => one.outerHTML.slice(0, 60) + one.textContent.slice(0, 40));
}"""


def letters(part):
    if isinstance(part, LTChar) and part.get_text().strip():
        yield part
    for inner in part if isinstance(part, LTContainer) else ():
        yield from letters(inner)


def size_of(letter):
    return letter.size if abs(letter.matrix[1]) < 1e-6 else letter.width


def faults_on_paper(page):
    """The text that is under 7 pt or in the margin, and what is cut off. It spoils the page."""
    faults, count = [], 0
    for sheet in extract_pages(io.BytesIO(page.pdf(format="A4")), laparams=None):
        own = list(letters(sheet))
        count += len(own)
        small = [one for one in own if size_of(one) < 6.98]
        outside = [one for one in own if one.x1 > sheet.width - MARGIN_PT + 2]
        faults += ["".join(one.get_text() for one in some) for some in (small, outside) if some]
    assert count > 2000
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTED_PX, "height": 1000})
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")
    return faults + page.evaluate(CUT_OFF)
