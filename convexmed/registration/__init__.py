"""Registration of pairs and sequences: the start, the pyramid, the terms and the quality measures."""
