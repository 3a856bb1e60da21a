"""Old names, until their last user has moved."""

from runs.batch.workers import Finished as Finished
from runs.batch.workers import Job as Job
from runs.batch.workers import WorkerSupplies as WorkerSupplies
