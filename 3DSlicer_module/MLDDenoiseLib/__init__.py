"""The parts of the MLD Denoise module. Only `MLDDenoiseLogic.process` is public."""
