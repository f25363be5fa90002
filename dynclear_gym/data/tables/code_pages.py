"""Text that is not Unicode: which of the Windows code pages it is in."""

import re

_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 950)] + ["gb18030"]
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_SIGNS = "¢-©¬¯±-\xb4¶-¹¼-¾\xd7÷ƒ†‡\u02c6‰"
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[\x80-\x9f]|[A-Za-z][¹³¼¾¥¯ŒŸ]|[£¥¯³¼¾ƒ][A-Za-z]|[a-z][¡¿±¶][a-z]"
    r"|[ìùý][a-z]"  # common in Czech or Turkish, read as Western
    rf"|[^\x00-\x7f\xa0][¡¿{_SIGNS}]|[{_SIGNS}][^\x00-\x7f\xa0]"
)
_KOREAN = re.compile("[\x00-\x7f\uac00-\ud7a3\u3000-\u303f\u321c\uff01-\uff5e]+")
_ENOUGH_SYLLABLES = 10
"""Any Korean text is also valid Chinese. Chinese with this many characters is seldom Korean."""


def is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeError:
        return False
    return True


def decode(text: bytes, code_page: str) -> str:
    """The text. With cp1252, valid UTF-8 stays so: a few letters may have been pasted into it."""
    if code_page == "cp1252":
        return text.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    return text.decode(code_page)


def guess(text: bytes) -> tuple[list[str], bytes]:
    """The likeliest code page, or none, or two that are as likely; and a cell that shows it."""
    cells = dict.fromkeys(re.split(rb'[,;\t"\r\n]+', text))
    foreign = [cell for cell in cells if not is_utf8(cell)][:2000]
    return _likeliest(b"\n".join(foreign)), foreign[0]


def _likeliest(sample: bytes) -> list[str]:
    japanese, korean = (sample.decode(page, "replace") for page in ("cp932", "euc_kr"))
    may_be_japanese = not re.search("[\ufffd\uff61-\uff9f]", japanese)  # no half-width kana
    if may_be_japanese and re.search("[\u3041-\u30fa]", japanese):
        return ["cp932"]
    strays = re.sub(r"[^\x00-\x7f\udc80-\udcff]", "x", sample.decode(errors="surrogateescape"))
    if not _NOT_WESTERN.search(strays.translate(_STRAY_BYTES)):
        return ["cp1252"]
    if _KOREAN.fullmatch(korean):
        syllables = {letter for letter in korean if not letter.isascii()}
        return ["cp949"] if len(syllables) >= _ENOUGH_SYLLABLES else ["cp949", "gb18030"]
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES + ["cp932"] * may_be_japanese).best()
    return [] if best is None else [best.encoding]
