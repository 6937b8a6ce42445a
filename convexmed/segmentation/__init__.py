"""From seeds and priors to a segmentation."""
