"""The parts of the MLD Denoise module. Only `MLDDenoiseLogic.process` is public.

Imports point one way: `panel` -> `logic` -> `words` -> `scene` -> `engine`.
"""
