import re

from ._error import SluiceError

# What may start a comment, a statement or a kind of string in some store, when it stands outside quotes.
_UNSAFE = r"""['"`\\;$#]|--|//|/\*|\*/"""


def _lexer(*opaque: str) -> re.Pattern[str]:
    return re.compile("|".join([*opaque, r"(?P<bracket>[()\[\]{}])", f"(?P<unsafe>{_UNSAFE})"]), re.ASCII)


# Each store's strings, names and placeholders. Where their end hangs on a version or a setting (a backslash
# before the closing quote, a letter before the opening one), they do not match, and the quote is unsafe.
_LEXERS = {
    "azure": _lexer(r"'[^']*'"),
    "lancedb": _lexer(r"(?<![\w&])'[^']*(?<!\\)'", r'(?<![\w&])"[^"]*(?<!\\)"', r"`[^`]*(?<!\\)`"),
    "milvus": _lexer(
        r"(?<!\w)'[^'\\\r\n]*(?:\\.[^'\\\r\n]*)*'", r'(?<!\w)"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"', r"\$meta"
    ),
    "postgres": _lexer(r"'[^']*(?<!\\)'", r'"[^"]*"', r"(?<![\w\x80-\U0010ffff])\$\d+(?!\w)", "#"),
}

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def enclose(text: str, dialect: str) -> str:
    """Puts an application's text filter in parentheses, after making sure that it cannot get out of them."""
    if "\0" in text:
        raise _escapes("a NUL character")
    awaited: list[str] = []
    for token in _LEXERS[dialect].finditer(text):
        bracket, unsafe = token.group("bracket", "unsafe")
        if unsafe:
            raise _escapes(f"a comment, an unclear quote or a stray {unsafe} at offset {token.start()}")
        if bracket in _CLOSERS:
            awaited.append(_CLOSERS[bracket])
        elif bracket and (not awaited or awaited.pop() != bracket):
            raise _escapes(f"an unmatched {bracket} at offset {token.start()}")
    if awaited:
        raise _escapes(f"no closing {awaited.pop()}")
    return f"({text})"


def _escapes(what: str) -> SluiceError:
    return SluiceError("own_filter_invalid", f"the application's filter has {what}")
