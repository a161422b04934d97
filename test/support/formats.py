"""Sample files, and the ways in which people and programs mistreat files."""

from pathlib import Path

from hypothesis import strategies as st

FORMAT_1 = Path(__file__).resolve().parents[1] / "formats" / "format_1"

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be-without-bom": lambda text: text.encode("utf-16-be"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "no-last-newline": lambda text: text.rstrip().encode(),
    "empty-lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "trailing-spaces": lambda text: text.replace("\n", "  \n").encode(),
}
_TOKENS = (*"-,;:\"'#&*[]{}\t\n .0", "nan", ".inf", "1e999", "-1", "9" * 30, "null", "<<", "\0", "\ufeff")


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@st.composite
def mangled(draw, original):
    """The bytes with a few stretches replaced by noise or by tokens that parsers care about."""
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        patch = draw(st.one_of(st.sampled_from(_TOKENS).map(str.encode), st.binary(max_size=4)))
        data[start : start + draw(st.integers(0, 6))] = patch
    return bytes(data)
