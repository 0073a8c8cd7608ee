"""Users' text in any script: which installed fonts draw it, and what stands in where none does.

Fallback fonts are set on each piece of text, so they still hold when the user saves the figure, and matplotlib's
settings are left alone.
"""

import unicodedata
from collections.abc import Iterable
from weakref import WeakKeyDictionary

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from ...model.errors import listing, quoted
from ..progress import reporter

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
        """With code points for what cannot be drawn, and with no dollar sign that would start mathematics."""
        spelled = (c if self.can_draw(c) else f"(U+{ord(c):04X})" for c in _visible(text))
        return "".join(spelled).replace("$", r"\$")

    def apply(self, texts: Iterable[Text]) -> None:
        if self.fallbacks:
            for text in texts:
                text.set_fontfamily([*text.get_fontfamily(), *self.fallbacks])

    def explain(self, ax: Axes, stand_ins: Iterable[tuple[str, str]]) -> None:
        """One note on those names that cannot be drawn, from pairs of a name and what the plot shows for it."""
        replaced = {name: shown for name, shown in stand_ins if not self.can_draw(name)}
        if not replaced:
            return
        changes = listing([f"{quoted(name)} as {quoted(shown)}" for name, shown in replaced.items()])
        note = f"the plot shows {changes}, because {' Also, '.join(self._causes(''.join(replaced)))}"
        given = _notes_of_figure.setdefault(ax.figure, set())
        if note not in given:  # the panels of a figure share their names
            given.add(note)
            reporter.get().say(note)

    def _causes(self, text: str) -> list[str]:
        """Each with its remedy."""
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
    """On a line that holds mathematics, matplotlib uses its first font alone."""
    characters = set(text)
    return _drawn_by(FontProperties().get_family()[0], characters) == characters


def _visible(text: str) -> str:
    """With accents joined to their letters, plain spaces, and none of the marks that only steer a renderer."""
    kept = []
    for character in unicodedata.normalize("NFC", text):
        if character.isspace():
            kept.append("\n" if character == "\n" else " ")
        elif not _is_invisible(character):
            kept.append(character)
    return "".join(kept)


def _is_invisible(character: str) -> bool:
    """The non-joiner is kept, as it is part of the spelling of Persian."""
    if character == "\N{ZERO WIDTH NON-JOINER}":
        return False
    return unicodedata.category(character) in ("Cc", "Cf") or "VARIATION SELECTOR" in unicodedata.name(character, "")


def _comes_out_backwards(character: str) -> bool:
    runs_leftwards = unicodedata.bidirectional(character) in ("R", "AL")
    return runs_leftwards and matplotlib.__version_info__[:2] < _FIRST_TO_WRITE_LEFTWARDS


def _candidates(characters: set[str]) -> list[str]:
    """The installed families that list any of them. Those with the most come first, so that a name has one look."""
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
    """Those that the family has, in the file that matplotlib will take for it."""
    try:
        path = font_manager.findfont(FontProperties(family=[family]), fallback_to_default=_is_a_setting(family))
        font = font_manager.get_font(path)
        return {character for character in characters if _has_outline(font, character)}
    except _UNREADABLE:
        return set()


def _is_a_setting(family: str) -> bool:
    """If the family in the user's settings is not installed, matplotlib draws with its default."""
    return family == FontProperties().get_family()[0]


def _has_outline(font: FT2Font, character: str) -> bool:
    """A font of coloured emoji lists characters whose outlines, which are all that matplotlib draws, are empty."""
    if not font.get_char_index(ord(character)):
        return False
    if unicodedata.category(character) in ("Zs", "Cf"):
        return True
    font.load_char(ord(character))
    vertices, _ = font.get_path()
    return len(vertices) > 0
