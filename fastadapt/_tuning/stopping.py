"""When a run stops. The default rule waits for a number of samples after the last discovery."""

LEAST_WAIT = 400  # This many samples meet a basin of a hundredth of the box with a chance of 98%.
# The wait grows by this multiple of the samples that were spent in vain before the last discovery, as a run
# that still turns up stragglers must not stop soon. Classes differ more in size, and double it again.
PATIENCE, CLASSES = 2, 2
# A few minima say little about how small a basin can be. So the wait grows by `DOUBT` samples, divided by the
# minima plus `FEW_MINIMA`; but by no more samples than `DOUBT_CALLS` calls buy.
DOUBT, FEW_MINIMA, DOUBT_CALLS = 20_000, 3, 100_000

# A dear function's least wait is capped at `DEAR_CALLS` calls. To get `DEAR_SAMPLES` samples, it may take up
# to `MOST_FOR_SAMPLES` times as many.
DEAR_CALLS, DEAR_SAMPLES, MOST_FOR_SAMPLES = 3000, 50, 2
PATIENT_CALLS, PATIENT_SAMPLES = 100, 2  # For each minimum, its patience is capped at the larger of these.
UNEVEN_CAP = 4  # Each unit of unevenness among the basins adds this many times that cap.
USUAL_GRADIENT, MOST_SCALE = 5, 2.5  # A gradient of more than 5 calls scales both caps up, 2.5 times at most.
SLACK = 0.15  # This share of a capped wait is waived, as a last round of a few samples leaves workers idle.

# A sample stands for all its images, so the wait is divided by the size of an orbit. The divisor is at most
# this, since only a sample can find a minimum that breaks the symmetry.
MOST_IMAGES = 8
UNDIVIDED = 50  # At least this many samples follow the last image, since until then guesses find only images.
SINGLETON_WAIT = 200  # Among uneven basins, each orbit that was met only once adds this wait (Good, 1953).

WARM_UP = 100  # No published rule is asked before this many samples, as the variance of a handful is noise.
# A method that skips most samples can halve a variance while each search still finds a new minimum. Such a
# run goes on to this multiple of the samples at its last discovery, since a repeat may never come.
LONGER_WAIT = 4

# The unexplored share only ever shrinks, so the rate of discovery over any last part of the audits bounds it.
# A long part suits a run that has levelled off, and a short one a run that has not.
LAST_PARTS = (7 / 8, 1 / 2, 1 / 8)
MOST_FORESEEN = 64  # A forecast of audits looks at this many discoveries. If there are more, it errs high.
LEAST_DOUBLETONS = 10  # Chao's estimate divides by the minima that were met twice, and fewer make it wild.
LEAST_LATE_FINDS = 3  # It also needs this many discoveries in the last part, as one or two may be chance.
