"""Keep the warnings of a run, so that its page can say what was dropped or filled."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from graphseg.errors import GraphsegWarning

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z`-])|(?<=;) (?=--|`)")
_OPTION = re.compile(r"`(\w+)=[^`]*`|(?<!\S)--([a-z][a-z-]+)")
_NUMBERS = r"\d+(?: (?:to|and) \d+)?(?:[,;] \d+(?: (?:to|and) \d+)?)*(?: and [\d,]+ more)?"
_ROWS = re.compile(rf" \({_NUMBERS}\)|: {_NUMBERS}(?=\.(?:\s|$))")


def without_options(text: str) -> str:
    """Leave out the advice that names an option, which a page's reader cannot give."""
    cause, *advice = _SENTENCE_END.split(text)
    cause = _OPTION.sub(lambda found: re.sub("[-_]", " ", found[1] or found[2]), cause)
    kept = " ".join([cause, *(sentence for sentence in advice if not _OPTION.search(sentence))])
    return re.sub(";$", ".", kept)


def without_rows(message: str) -> str:
    """Leave out a warning's list of areas, if it gives them by number."""
    return _ROWS.sub("", message) if re.search(r"area|node|row|island", message) else message


@contextmanager
def unwarned() -> Iterator[None]:
    """Silence a step that would only repeat what the page's measures have said."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GraphsegWarning)
        yield


@contextmanager
def collect_warnings(messages: list[str]) -> Iterator[None]:
    """Add each distinct `GraphsegWarning` in the block to `messages`, and issue it afterwards."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GraphsegWarning)
            yield
    finally:
        for item in {str(item.message): item for item in caught}.values():
            if issubclass(item.category, GraphsegWarning) and str(item.message) not in messages:
                messages.append(str(item.message))
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
