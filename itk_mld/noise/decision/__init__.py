"""Whether an image has speckle, judged from its pixels.

`tiles` describes the texture of a plane, and `classifier` turns that into the odds of speckle.
`python -m training.decision` fits the classifier, on simulated images alone.
"""
