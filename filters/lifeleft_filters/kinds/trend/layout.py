"""Where everything stands in a `trend` belief: the usual header, these columns, the paths, the blocks."""

from lifeleft_filters.kalman.belief import HEADER
from lifeleft_filters.kalman.step import STATE_WIDTH

# The tracker, which predicts the very next reading for the gate.
TRACK = HEADER
TRACK_STEP = HEADER + 1  # its change from one reading to the next
JITTER = HEADER + 2  # the mean size of its errors
HOME = HEADER + 3  # the level of the first readings

# The last large step.
JUMP = HEADER + 4
BEFORE_JUMP = HEADER + 5  # how many blocks are older than it
HIDDEN = HEADER + 6  # how many blocks belong to the time before a repair
BLOCK_COUNT = HEADER + 7

# The last review.
DUE = HEADER + 8  # readings until the next
WEARING = HEADER + 9
REVIEW_AGE = HEADER + 10
WINDOW = HEADER + 11  # the span of age that it fitted, which is the paths' unit of age
DIFFUSION = HEADER + 12
CALM_LEVEL = HEADER + 13  # the level, if there is no wear
SCATTER = HEADER + 14  # the standard deviation of a reading in the past

PROBATION = HEADER + 15  # readings until a step may change the status

# A path is a weight, an exponent, a power, the age since its onset, and a drift filter's state.
PATH_WEIGHT, PATH_EXPONENT, PATH_POWER, PATH_ORIGIN, PATH_STATE = range(5)
PATH_SIZE = PATH_STATE + STATE_WIDTH
MOST_PATHS = 14
PATHS = HEADER + 16

# A block sums up neighbouring readings. The oldest comes first.
COUNT, MEAN_AGE, MEAN, SQUARES = range(4)  # the squares are of departures from the mean
BLOCK_SIZE = 4
MOST_BLOCKS = 88
BLOCKS = PATHS + MOST_PATHS * PATH_SIZE

WIDTH = BLOCKS + MOST_BLOCKS * BLOCK_SIZE
