"""ConvexMed on the nodes of a Slicer scene, in the desktop or on the `slicer-core` wheel.

Each job copies its nodes when it is made, computes on any thread, and then writes nodes. `segment`,
`denoise`, `register` and `track` take all three steps at once. New nodes join the scene of the inputs.
"""

from convexmed.scene.denoising import DenoisingJob, denoise
from convexmed.scene.nodes import fingerprint, world_points
from convexmed.scene.placing import nodes_under, place_under, take_out
from convexmed.scene.registering import RegistrationJob, register
from convexmed.scene.segmenting import SegmentationJob, segment
from convexmed.scene.tracking import TrackingJob, TrackingNodes, track

__all__ = [
    "DenoisingJob",
    "RegistrationJob",
    "SegmentationJob",
    "TrackingJob",
    "TrackingNodes",
    "denoise",
    "fingerprint",
    "nodes_under",
    "place_under",
    "register",
    "segment",
    "take_out",
    "track",
    "world_points",
]
