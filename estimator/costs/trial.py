"""Whether a step up in a link's cost has helped the traffic that it moved.

The daemon sees no flows. It compares what the link, its node and the links nearby carry after the
step with what they carried before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from estimator.costs.review import Review

# These are shares of a link's traffic. A smaller change than the first is noise, a larger one than
# the second means that a flow has moved, and a link that keeps less than the third is emptied.
NOISE = 0.02
MOVED = 0.1
EMPTIED = 0.4


class Trial(NamedTuple):
    """How things were before a step."""

    # The review at which the step was taken, and the ratio that it went to.
    before: Review
    ratio: float
    # The fewest links nearby that have lately been congested. Another link's trial can make things
    # worse for a moment, and its end must not count as a gain of this one.
    fewest_congested: int

    @classmethod
    def after(cls, reviews: Sequence[Review], ratio: float) -> "Trial":
        """For a step that is taken at the last of these reviews."""
        return cls(reviews[-1], ratio, min(each.nearby.congested for each in reviews))

    def kept(self, review: Review) -> float:
        """What the link now carries, as a share of what it did."""
        before = self.before.utilization
        return review.utilization / before if before else 1.0

    def gain(self, review: Review) -> float:
        """What the node now carries beyond what it did, as a share of what the link carried."""
        carried_bps = self.before.utilization * self.before.rate_bps
        return (review.node_bps - self.before.node_bps) / carried_bps if carried_bps else 0.0

    def moved_traffic(self, review: Review) -> bool:
        """Whether a flow has left the link."""
        return self.kept(review) < 1 - MOVED

    def emptied_onto_other_links(self, review: Review) -> bool:
        """Whether most of the link's traffic has left it, and its node still carries that."""
        return self.kept(review) < EMPTIED and self.gain(review) > -MOVED

    def congested_others(self, review: Review) -> bool:
        """Whether traffic has left the link, and more links nearby are congested."""
        return self.moved_traffic(review) and review.nearby.congested > self.fewest_congested

    def caused_more_loss(self, reviews: Sequence[Review]) -> bool:
        """Whether the link and those nearby lose more than before, in each of these reviews."""
        return min(each.nearby.loss for each in reviews) > self.before.nearby.loss + NOISE

    def only_moved_congestion(self, review: Review, heavy: bool) -> bool:
        """Whether the traffic that has left the link is no better off for it.

        `heavy` says whether the link has had heavy loss in this rise.
        """
        before, gain, kept = self.before, self.gain(review), self.kept(review)
        undisturbed = before.nearby.congested == self.fewest_congested
        if (undisturbed and gain > before.loss + MOVED) or not review.rate_bps:
            return False
        # After heavy loss, it takes a flow that fills a link by itself to fit nowhere.
        emptied = kept < (NOISE if heavy else EMPTIED)
        if self.congested_others(review):
            return emptied
        # Traffic that does not slow down, or that a fault was dropping, is better off elsewhere.
        left_the_node = gain + 1 - kept < NOISE
        if heavy and (left_the_node or not before.full):
            return False
        # TCP fills its next path too, where this daemon may not see it.
        return emptied and gain < max(before.loss / 2, NOISE)
