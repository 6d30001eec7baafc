"""Builds the images, so that the suites that use them can then start side by side."""

from . import images

images.build()
