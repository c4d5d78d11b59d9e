from .acs import acs_counts as acs_counts
from .change import IceChange as IceChange
from .change import ice_change as ice_change
from .counts import effective_size as effective_size
from .crosswalk import apply_crosswalk as apply_crosswalk
from .fit import IceFit as IceFit
from .fit import fit_ice as fit_ice
