"""How much input is accepted. Each limit is well above real use, and is checked before the costly step."""

MAX_TEXT_BYTES = 32 * 2**20
"""Of a file that is read whole. A site of 10,000 fully described LEDs takes 2 MB."""
MAX_LINE_CHARACTERS = 2**16
"""Of a file that is streamed, and so may be of any length."""
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 2_000_000
"""Counted with every alias expanded, which is what a later copy or message would cost."""
MAX_LEDS = 100_000
MAX_EPOCH_ROWS = 10_000
"""Rows of a table that share one time."""
MAX_IMAGE_PIXELS = 128_000_000
MAX_IMAGE_SIDE = 32_767
"""Several of OpenCV's functions hold a coordinate in 16 bits."""
MAX_PICTURE_BYTES = 512 * 2**20
MAX_BAG_RECORD_BYTES = 2**30
"""Of one message or chunk, after decompression."""
