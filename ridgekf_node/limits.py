"""Stated limits, each well above real use. Input beyond one is refused or shed."""

MAX_STATES = 96  # of any model, calibration states included
MAX_SENSORS = 64
MAX_QUEUE_SIZE = 100_000  # messages
MAX_HISTORY_SECONDS = 600.0
MAX_MESSAGE_BYTES = 1 << 20
MIN_FREQUENCY = 0.001  # Hz
MAX_FREQUENCY = 10_000.0  # Hz
MAX_MAGNITUDE = 1e100  # of any number in a parameter, so that its square is finite

MAX_PARAMETERS = 4096
MAX_YAML_BYTES = 2 << 20
MAX_YAML_DEPTH = 16
MAX_YAML_ALIASES = 256
MAX_YAML_VALUES = 200_000  # counted with aliases expanded

LONGEST_GAP_SECONDS = 3 * 3600.0  # a longer silence is taken for a step of the clock
MAX_VECTOR_ROWS = 10 * MAX_STATES
MAX_HISTORY_BYTES = 128 << 20  # of stored states; beyond it the history gets shorter
MAX_HELD_MESSAGES = 5_000  # waiting for a transform, or for a jump of the clock to be confirmed
MAX_FRAMES = 4_096
MAX_TRANSFORMS_PER_FRAME = 1_000
