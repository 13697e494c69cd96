"""M/G/1 queues whose server shares its time: among all customers, or with other duties."""

from queueing.disciplines.processor_sharing import ProcessorSharing
from queueing.disciplines.vacations import MG1Vacations

__all__ = ["MG1Vacations", "ProcessorSharing"]
