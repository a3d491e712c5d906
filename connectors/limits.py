"""The documented limits on input. The limits on dimensions, points and window size are in `core`."""

MESSAGE_BYTES = 1_000_000
NESTING = 32  # levels of JSON arrays and objects in a message
SAMPLES = 100_000  # samples in one curve
FORECAST_MEMBERS = 200  # ensemble members in one forecast
FORECAST_SAMPLES = 400  # samples in one ensemble member
LABEL_LENGTH = 256  # characters in an id, a name or a group
FILE_BYTES = 512 * 2**20  # the size of a file after it is unpacked
FORECAST_FILE_BYTES = 64 * 2**20  # the same for a file of forecasts that is parsed whole, unlike an a-deck
FEED_FILES = 10_000  # files in one watched folder or directory listing

WORK = 1_600_000_000  # alignment lattice steps that one message may cost, counted against 300 references
LIVE_CURVES = 10_000  # live curves in one group

# The next three limits apply to each Kafka partition, or to the whole daemon when there is no broker.
GROUPS = 1000
REMEMBERED_IDS = 100_000
MEMORY_MIB = 512  # the default of --memory

CONNECTIONS = 700  # open HTTP connections. With the daemon's own files, this stays under the usual `ulimit -n` of 1024.
REQUEST_BYTES = 2**16  # the address and the headers of one HTTP request
