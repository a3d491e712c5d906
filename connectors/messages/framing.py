"""Recognise compressed or serialised messages by their first bytes, so that a refusal can name the cause."""

import re

_COMPRESSED = "it is compressed with {}. Send plain JSON, and let the producer's compression.type compress it"
_SEND_PLAIN = "Send plain JSON, with a string or bytes serialiser"
# Each pattern matches the start of a message, and the first match counts.
_CAUSES = {
    rb"\x1f\x8b": _COMPRESSED.format("gzip"),
    rb"\x28\xb5\x2f\xfd": _COMPRESSED.format("zstd"),
    rb"\x04\x22\x4d\x18": _COMPRESSED.format("lz4"),
    rb"\xff\x06\x00\x00sNaPpY|\x82SNAPPY": _COMPRESSED.format("snappy"),
    rb"\x78[\x01\x9c\xda]": _COMPRESSED.format("zlib"),
    rb"BZh\d": _COMPRESSED.format("bzip2"),
    rb"\xfd7zXZ": _COMPRESSED.format("xz"),
    rb"H4sI": f"it is gzip in base64. {_SEND_PLAIN}",
    rb"(\xff\xfe(\0\0)?)?\{\0|(\xfe\xff)?\0\{\0|\0\0\0\{\0\0\0": "it is UTF-16 or UTF-32, not UTF-8",
    rb"\x00....\s*\{\s*\"": f"it is JSON behind a schema registry's header of 5 bytes. {_SEND_PLAIN}",
    rb"\x00.....": f"it has a schema registry's header, so it is probably Avro or Protobuf. {_SEND_PLAIN}",
    rb"\x03[\x00\x05].{16}": f"it has the header of AWS Glue's schema registry. {_SEND_PLAIN}",
    rb"Obj\x01|\xc3\x01": f"it is Avro. {_SEND_PLAIN}",
}


def diagnose_framing(raw: bytes) -> str | None:
    r"""Return why a message is not plain JSON and what to do about it, or None if no known framing matches.

    >>> diagnose_framing(b"\x1f\x8b\x08")[:26], diagnose_framing(b'{"id": 1}')
    ('it is compressed with gzip', None)
    """
    if raw.startswith(b'{"'):
        return None
    for pattern, cause in _CAUSES.items():
        if re.match(pattern, raw, re.DOTALL):
            return cause
    return None
