"""The stated limits on input. Those on dimensions, points and the window are in `core`."""

MESSAGE_BYTES = 1_000_000
NESTING = 32
SAMPLES = 100_000
FORECAST_MEMBERS = 200
FORECAST_SAMPLES = 400  # of one member
LABEL_LENGTH = 256
FILE_BYTES = 512 * 2**20  # unpacked

WORK = 1_600_000_000  # steps of the lattice for one message, against 300 references
LIVE_CURVES = 10_000  # in one group

# These three hold for each Kafka partition, or for the whole daemon when there is no broker.
GROUPS = 1000
REMEMBERED_IDS = 100_000
MEMORY_MIB = 512  # the default of --memory
