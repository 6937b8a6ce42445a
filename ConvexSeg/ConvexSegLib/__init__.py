"""The parts of the ConvexSeg panel and of its Segment Editor effect. Only `ConvexSegLogic` is public."""
