"""Users' names in a plot: as mathematics, as in the LaTeX documents, or else as text in an installed font.

Fallback fonts are set on each piece of text, so they still hold when the user saves the figure, and matplotlib's
settings are left alone.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache
from weakref import WeakKeyDictionary

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from ...codegen.latex import escaping
from ...model.errors import listing, quoted
from ..progress import reporter


class Labels:
    """The labels of the parameters or types that one plot shows."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = tuple(names)
        self._lettering = Lettering(self._names)

    def name(self, name: str) -> str:
        code = _mathtext(name)
        return f"${code}$" if code else self._lettering.literal(name)

    def over_N(self, name: str) -> str:
        code = _mathtext(name)
        return f"${code}\\,/\\,N$" if code else f"{self._lettering.literal(name)} / N"

    def equations(self, values: Mapping[str, float]) -> str:
        """Return a legend's label for these values. Names in a fallback font get lines apart from any mathematics."""
        texts = [self._lettering.literal(name) for name in values if not _mathtext(name)]
        separator = ", " if all(map(mixes_with_mathematics, texts)) else ",\n"
        label = separator.join(self._equation(name, value) for name, value in values.items())
        return f" {label}" if label.startswith("_") else label  # a legend leaves out what starts with an underscore

    def _equation(self, name: str, value: float) -> str:
        code = _mathtext(name)
        return f"${code} = {math_number(value)}$" if code else f"{self._lettering.literal(name)} = {value:g}"

    def finish(self, ax: Axes) -> None:
        """Give the labels of the axes their fonts, and say which names could not be drawn."""
        self._lettering.apply([ax.xaxis.label, ax.yaxis.label])
        as_text = [name for name in self._names if not _mathtext(name)]
        self._lettering.explain(ax, [(name, self._lettering.literal(name)) for name in as_text])


def math_number(value: float, digits: int = 6) -> str:
    """Return a number for math mode, with a power of ten in the place of an e."""
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    if mantissa in ("1", "-1"):
        return mantissa.removesuffix("1") + power
    return rf"{mantissa} \times {power}"


@cache
def _mathtext(name: str) -> str | None:
    """Return a name as mathtext, or None where LaTeX would set part of it as text that mathtext cannot show."""
    code = re.sub(r"\\mbox\{([A-Za-z0-9]+)\}", r"\\mathrm{\1}", escaping.symbol(name))
    if r"\mbox" in code or not code.isascii():
        return None
    try:
        MathTextParser("path").parse(f"${code}$")
    except ValueError:
        return None
    return code


_FIRST_TO_WRITE_LEFTWARDS = (3, 11)  # an older matplotlib draws Arabic and Hebrew backwards, letter by letter
_PLACEHOLDERS = ("lastresort", "adobeblank", "adobenotdef")  # fonts that claim every character, and draw a box
_REGULAR = 400  # the weight of a font that is neither light nor bold
_UNREADABLE = (OSError, RuntimeError, ValueError)  # a font was removed, is damaged, or holds only bitmaps

_notes_of_figure: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()


class Lettering:
    """The fonts for the texts of one plot.

    Attributes:
        fallbacks: The families that have what the fonts of matplotlib's settings lack.
        lacking: The characters that no installed font has.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        self.lacking = {character for text in texts for character in _visible(text)} - {"\n"}
        for family in FontProperties().get_family():
            self.lacking -= _drawn_by(family, self.lacking)
        self.fallbacks: list[str] = []
        for family in _candidates(self.lacking):
            if not self.lacking:
                break
            drawn = _drawn_by(family, self.lacking)
            if drawn:
                self.fallbacks.append(family)
                self.lacking -= drawn

    def can_draw(self, text: str) -> bool:
        return not any(character in self.lacking or _comes_out_backwards(character) for character in _visible(text))

    def literal(self, text: str) -> str:
        """Return text with code points for what cannot be drawn, and no dollar sign that would start mathematics."""
        spelled = (c if self.can_draw(c) else f"(U+{ord(c):04X})" for c in _visible(text))
        return "".join(spelled).replace("$", r"\$")

    def apply(self, texts: Iterable[Text]) -> None:
        if self.fallbacks:
            for text in texts:
                text.set_fontfamily([*text.get_fontfamily(), *self.fallbacks])

    def explain(self, ax: Axes, stand_ins: Iterable[tuple[str, str]]) -> None:
        """Warn once of the names that cannot be drawn, from pairs of a name and what the plot shows for it."""
        replaced = {name: shown for name, shown in stand_ins if not self.can_draw(name)}
        if not replaced:
            return
        changes = listing([f"{quoted(name)} as {quoted(shown)}" for name, shown in replaced.items()])
        note = f"the plot shows {changes}, because {' Also, '.join(self._causes(''.join(replaced)))}"
        said = _notes_of_figure.setdefault(ax.figure, set())
        if note not in said:  # the panels of a figure share their names
            said.add(note)
            reporter.get().say(note)

    def _causes(self, text: str) -> list[str]:
        """Return the reasons why a text cannot be drawn, each with its remedy."""
        causes = []
        if self.lacking.intersection(_visible(text)):
            causes.append(
                "matplotlib finds no font with those characters; install one, such as Noto Sans for that script or "
                f"Noto Emoji (not in colour), and delete fontlist-*.json in {matplotlib.get_cachedir()}."
            )
        if any(map(_comes_out_backwards, text)):
            causes.append("this matplotlib cannot write from right to left; upgrade it to 3.11 or later.")
        return causes


def mixes_with_mathematics(text: str) -> bool:
    """Return whether the first font draws a text. On a line with mathematics, matplotlib uses that font alone."""
    characters = set(text)
    return _drawn_by(FontProperties().get_family()[0], characters) == characters


def _visible(text: str) -> str:
    """Return text with accents joined to their letters, plain spaces, and no marks that only steer a renderer."""
    kept = []
    for character in unicodedata.normalize("NFC", text):
        if character.isspace():
            kept.append("\n" if character == "\n" else " ")
        elif not _is_invisible(character):
            kept.append(character)
    return "".join(kept)


def _is_invisible(character: str) -> bool:
    """Return whether a character only steers a renderer. The non-joiner does not: it is part of Persian spelling."""
    if character == "\N{ZERO WIDTH NON-JOINER}":
        return False
    return unicodedata.category(character) in ("Cc", "Cf") or "VARIATION SELECTOR" in unicodedata.name(character, "")


def _comes_out_backwards(character: str) -> bool:
    runs_leftwards = unicodedata.bidirectional(character) in ("R", "AL")
    return runs_leftwards and matplotlib.__version_info__[:2] < _FIRST_TO_WRITE_LEFTWARDS


def _candidates(characters: set[str]) -> list[str]:
    """Return the installed families that list any of the characters, the fullest first, so that a name has one look."""
    if not characters:
        return []
    counts: dict[str, int] = {}
    for entry in sorted(font_manager.fontManager.ttflist, key=_plainest_first):
        is_placeholder = any(word in entry.name.lower().replace(" ", "") for word in _PLACEHOLDERS)
        if entry.name not in counts and not is_placeholder:
            counts[entry.name] = _count_listed(entry.fname, characters)
    return sorted((family for family in counts if counts[family]), key=lambda family: -counts[family])


def _plainest_first(entry: FontEntry) -> tuple[bool, bool, bool, str]:
    is_regular = entry.weight in (_REGULAR, "normal", "regular")
    return entry.style != "normal", not is_regular, "Sans" not in entry.name, entry.name


def _count_listed(path: str, characters: set[str]) -> int:
    try:
        font = FT2Font(path)
    except _UNREADABLE:
        return 0
    return sum(bool(font.get_char_index(ord(character))) for character in characters)


def _drawn_by(family: str, characters: set[str]) -> set[str]:
    """Return the characters that a family has, in the file that matplotlib will take for it."""
    is_from_settings = family == FontProperties().get_family()[0]  # if not installed, matplotlib takes its default
    try:
        path = font_manager.findfont(FontProperties(family=[family]), fallback_to_default=is_from_settings)
        font = font_manager.get_font(path)
        return {character for character in characters if _has_outline(font, character)}
    except _UNREADABLE:
        return set()


def _has_outline(font: FT2Font, character: str) -> bool:
    """Return whether a font draws a character. One of coloured emoji lists characters whose outlines are empty."""
    if not font.get_char_index(ord(character)):
        return False
    if unicodedata.category(character) in ("Zs", "Cf"):
        return True
    font.load_char(ord(character))
    vertices, _ = font.get_path()
    return len(vertices) > 0
