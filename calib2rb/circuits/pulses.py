from calib2rb.circuits.explicit import Pulse  # noqa  # moved
from calib2rb.circuits.explicit import Pulses  # noqa  # moved
from calib2rb.circuits.explicit import flip  # noqa  # moved
from calib2rb.circuits.explicit import wait  # noqa  # moved
from calib2rb.circuits.explicit import x90  # noqa  # moved
from calib2rb.circuits.explicit import z  # noqa  # moved
