"""`adaptive`: plans for itself from the active requests, and moves a few of them."""

from gnd_worker.policies.adaptive.policy import Adaptive

POLICY = Adaptive
