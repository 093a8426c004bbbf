from calib2rb.analysis.codes.stim_noise import Twirls  # noqa  # moved
