from calib2rb.runs.protocols.protocol import names_where as names_where  # moved
from calib2rb.runs.protocols.protocol import protocol_named as protocol_named  # moved
from calib2rb.runs.protocols.protocol import protocols as protocols  # moved
from calib2rb.runs.protocols.protocol import sequence_protocol as sequence_protocol  # moved
