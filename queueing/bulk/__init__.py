"""Bulk service: queues that serve several customers at once.

From one service instant to the next the queue follows q' = max(q - s, 0) + v, where s is the
capacity of the service and v is the number of arrivals. Both are independent between instants.
"""

from queueing.bulk.iteration import bulk_transient
from queueing.bulk.lengths import QueueLengths
from queueing.bulk.many import bulk_queue_lengths
from queueing.bulk.service import BulkService

__all__ = ["BulkService", "QueueLengths", "bulk_queue_lengths", "bulk_transient"]
