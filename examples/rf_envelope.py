"""From radio-frequency lines to an envelope, which is denoised before it is compressed."""

import numpy as np
from figure import save_figure
from scipy import ndimage, signal

import itk_mld
from itk_mld.evaluation import phantom

SAMPLING, CENTRE, SOUND = 40e6, 7.5e6, 1540e3  # Hz, Hz and mm/s.
PITCH, DECIMATION = 0.15, 4  # mm between lines; RF samples to a pixel.

# Stand-in for a scanner's RF: scatterers, convolved with a pulse and a beam.
decibels = phantom("cysts", (1024, 128))
scatterers = np.random.default_rng(0).standard_normal(decibels.shape) * 10 ** (decibels / 20)
pulse = signal.gausspulse(np.arange(-20, 21) / SAMPLING, CENTRE, bw=0.6)
rf = ndimage.gaussian_filter1d(ndimage.convolve1d(scatterers, pulse, axis=0), 1.0, axis=1)

envelope = np.abs(signal.hilbert(rf, axis=0))[::DECIMATION]
spacing = (DECIMATION * SOUND / (2 * SAMPLING), PITCH)
clean = itk_mld.denoise(envelope, log_compressed=False, spacing=spacing)

tissue = np.median(envelope)
panels = {
    "RF": 7 * rf[::DECIMATION] / tissue - 7,
    "Envelope, in dB": 20 * np.log10(envelope / tissue),
    "Denoised envelope, in dB": 20 * np.log10(clean / tissue),
}
save_figure(__file__, panels, limits=(-30, 16), aspect=spacing[0] / spacing[1])
