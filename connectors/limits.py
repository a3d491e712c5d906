"""The stated limits on input. Those on dimensions, points and the window are in `core`."""

MESSAGE_BYTES = 1_000_000
NESTING = 32
SAMPLES = 100_000
FORECAST_MEMBERS = 200
FORECAST_SAMPLES = 400  # of one member
LABEL_LENGTH = 256
FILE_BYTES = 512 * 2**20  # unpacked

# These three hold for each Kafka partition, or for the whole daemon when there is no broker.
GROUPS = 1000
LIVE_CURVES = 10_000
REMEMBERED_IDS = 100_000
