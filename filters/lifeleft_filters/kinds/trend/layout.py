"""Where everything stands in a `trend` belief: the usual header, these columns, the paths, the blocks."""

from lifeleft_filters.kalman.belief import HEADER_WIDTH
from lifeleft_filters.kalman.step import KalmanState

# The tracker, which predicts the very next reading for the gate.
TRACK = HEADER_WIDTH
TRACK_STEP = HEADER_WIDTH + 1  # its change from one reading to the next
JITTER = HEADER_WIDTH + 2  # the mean size of its errors
HOME = HEADER_WIDTH + 3  # the level of the first readings

# The last large step.
JUMP = HEADER_WIDTH + 4
BEFORE_JUMP = HEADER_WIDTH + 5  # how many blocks are older than it
HIDDEN = HEADER_WIDTH + 6  # how many blocks belong to the time before a repair
BLOCK_COUNT = HEADER_WIDTH + 7

# The last review.
DUE = HEADER_WIDTH + 8  # readings until the next
WEARING = HEADER_WIDTH + 9
REVIEW_AGE = HEADER_WIDTH + 10
WINDOW = HEADER_WIDTH + 11  # the span of age that it fitted, which is the paths' unit of age
DIFFUSION = HEADER_WIDTH + 12
CALM_LEVEL = HEADER_WIDTH + 13  # the level, if there is no wear
SCATTER = HEADER_WIDTH + 14  # the standard deviation of a reading in the past

PROBATION = HEADER_WIDTH + 15  # readings until a step may change the status

# A path is a weight, an exponent, a power, the age since its onset, and a drift filter's state.
PATH_WEIGHT, PATH_EXPONENT, PATH_POWER, PATH_ORIGIN, PATH_STATE = range(5)
PATH_SIZE = PATH_STATE + len(KalmanState._fields)
MOST_PATHS = 14
PATHS = HEADER_WIDTH + 16

# A block sums up neighbouring readings. The oldest comes first.
COUNT, MEAN_AGE, MEAN, SQUARES = range(4)  # the squares are of departures from the mean
BLOCK_SIZE = 4
MOST_BLOCKS = 88
BLOCKS = PATHS + MOST_PATHS * PATH_SIZE

WIDTH = BLOCKS + MOST_BLOCKS * BLOCK_SIZE
