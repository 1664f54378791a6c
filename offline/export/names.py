"""Free text as the labels and ASCII that the formats allow."""

import hashlib
import re
import unicodedata

from controller.session.brainvision import one_line
from controller.text import spreadsheet_text

# A BIDS path has each label twice, and Windows allows 260 characters.
_LONGEST_LABEL = 32


def ascii_text(text: str) -> str:
    """Letters lose their accents, and what has no ASCII form is dropped."""
    plain = unicodedata.normalize("NFKD", text).replace("μ", "u")
    return one_line(plain.encode("ascii", "ignore").decode())


def label(text: str) -> str:
    """BIDS takes only ASCII letters and digits. A letter without such a form becomes its code point."""
    letters = filter(str.isalnum, unicodedata.normalize("NFC", re.sub("^(sub|ses)-", "", text)))
    whole = "".join(re.sub("[^A-Za-z0-9]", "", ascii_text(char)) or f"u{ord(char):x}" for char in letters)
    if len(whole) > _LONGEST_LABEL:
        return whole[: _LONGEST_LABEL - 8] + hashlib.sha256(whole.lower().encode()).hexdigest()[:8]
    return whole or "x"


def cell_text(text: str) -> str:
    """No quotation mark may open a cell of a table, and no formula either."""
    return spreadsheet_text(one_line(text).replace('"', "'"))
