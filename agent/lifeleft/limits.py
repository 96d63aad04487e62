"""The most that one message may hold. Each is well above real use."""

PAYLOAD_BYTES = 4 << 20  # after decompression too
TOPIC_LENGTH = 1024
NESTING = 32
VALUES_IN_MESSAGE = 100_000
ITEMS_IN_MESSAGE = 500_000  # in a tag list, a value comes with its name, time and quality
FIELDS_IN_READING = 10_000
ARRAY_ITEMS = 256  # a longer array is a waveform, not a set of fields
NAME_LENGTH = 256
PADDED_NAME_LENGTH = 2 * NAME_LENGTH  # names are cut here before any work is done on them
REJECTIONS_IN_MESSAGE = 100

# Ten seconds of three axes at 51.2 kHz are 1,536,000 samples, or 34 MB of JSON with every digit written.
WAVEFORM_SAMPLES = 2_000_000  # of all axes together
WAVEFORM_PAYLOAD_BYTES = 48 << 20
WAVEFORM_ITEMS = 3_000_000  # of JSON, where each row of samples is one more
WAVEFORM_CHUNKS = 100_000
UNFINISHED_WAVEFORM_BYTES = 64 << 20  # of all sources together
