"""Noise models, and their estimation from an image.

The estimate reads a bounded lattice of pixels, whatever the size of the image:

1. `blocks` covers the image with overlapping blocks. A block loses its weight as its pixels become
   flat, which removes background, clipping and most text.
2. `variogram` finds the lag along each axis at which second differences level off. The axes with
   the lowest plateau count most, since the others may be crossing layers.
3. `pooling` measures the SD and the skew at those lags, and fits curves over brightness and depth,
   which fade in as they become significant.
4. Without speckle, which `decision` judges, `estimation` reads only the plainest blocks, and only
   at short lags. Whatever else there is counts as detail, for which `weight` smooths less.
5. The skew gives nu, and the spread then gives gamma. Below 0.3 the skew hardly depends on nu, and
   0.3 is reported. As the skew nears 0, and beyond, the model becomes the Gaussian.
"""
