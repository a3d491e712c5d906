"""What a message that is not plain JSON has been wrapped in, by its first bytes."""

import re

_COMPRESSED = "it is compressed with {}. Send plain JSON, and let the producer's compression.type compress it"
_PLAIN = "Send plain JSON, with a string or bytes serialiser"
_WRAPPINGS = {
    rb"\x1f\x8b": _COMPRESSED.format("gzip"),
    rb"\x28\xb5\x2f\xfd": _COMPRESSED.format("zstd"),
    rb"\x04\x22\x4d\x18": _COMPRESSED.format("lz4"),
    rb"\xff\x06\x00\x00sNaPpY|\x82SNAPPY": _COMPRESSED.format("snappy"),
    rb"\x78[\x01\x9c\xda]": _COMPRESSED.format("zlib"),
    rb"BZh\d": _COMPRESSED.format("bzip2"),
    rb"\xfd7zXZ": _COMPRESSED.format("xz"),
    rb"H4sI": f"it is gzip in base64. {_PLAIN}",
    rb"(\xff\xfe(\0\0)?)?\{\0|(\xfe\xff)?\0\{\0|\0\0\0\{\0\0\0": "it is UTF-16 or UTF-32, not UTF-8",
    rb"\x00....\s*\{\s*\"": f"it is JSON behind a schema registry's header of 5 bytes. {_PLAIN}",
    rb"\x00.....": f"it has a schema registry's header, so it is probably Avro or Protobuf. {_PLAIN}",
    rb"\x03[\x00\x05].{16}": f"it has the header of AWS Glue's schema registry. {_PLAIN}",
    rb"Obj\x01|\xc3\x01": f"it is Avro. {_PLAIN}",
}


def wrapping(raw: bytes) -> str | None:
    r"""The cause, and what to do about it.

    >>> wrapping(b"\x1f\x8b\x08")[:26], wrapping(b'{"id": 1}')
    ('it is compressed with gzip', None)
    """
    if raw.startswith(b'{"'):
        return None
    return next((why for start, why in _WRAPPINGS.items() if re.match(start, raw, re.DOTALL)), None)
