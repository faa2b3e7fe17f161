"""The EPANET toolkit's constants, named as in epanet2_enums.h."""

# Counts
NODECOUNT, LINKCOUNT, PATCOUNT, CONTROLCOUNT, RULECOUNT = 0, 2, 3, 5, 6
# Kinds of node and link
JUNCTION, RESERVOIR, TANK = range(3)
CVPIPE, PIPE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV, PCV = range(10)
# Node properties
ELEVATION, PATTERN, EMITTER, TANKLEVEL, DEMAND, HEAD, PRESSURE = 0, 2, 3, 8, 9, 10, 11
TANKDIAM, MINVOLUME, VOLCURVE, MINLEVEL, MAXLEVEL, TANKVOLUME, CANOVERFLOW = 17, 18, 19, 20, 21, 24, 26
INITQUAL, SOURCEQUAL, SOURCEPAT, QUALITY, DEMANDDEFICIT = 4, 5, 6, 12, 27
# Link properties
DIAMETER, LENGTH, ROUGHNESS, MINORLOSS, INITSTATUS, INITSETTING = range(6)
FLOW, VELOCITY, HEADLOSS, STATUS, SETTING, ENERGY = range(8, 14)
PUMP_POWER = 18
LINKPATTERN, PUMP_STATE, PUMP_EFFIC, PUMP_HCURVE, PUMP_ECURVE, PUMP_ECOST, PUMP_EPAT = 15, 16, 17, 19, 20, 21, 22
# Pump states
TEMPCLOSED = 1  # of any link, which the toolkit gives for PUMP_STATE too
PUMP_CLOSED, ACTIVE, XFLOW = 2, 4, 5  # the states below PUMP_CLOSED are those of a pump that cannot deliver
XFCV = 6  # from here on, the states of a valve that cannot keep to its setting
# Time parameters
DURATION, HYDSTEP, PATTERNSTEP, PATTERNSTART, REPORTSTEP, RULESTEP, STARTTIME, HTIME = (0, 1, 3, 4, 5, 7, 10, 11)
QUALSTEP = 2
# Options
TRIALS, TOLERANCE, DEFAULT_TOLERANCE = 0, 2, 0.01
ACCURACY, DEMANDMULT, HEADLOSSFORM, GLOBALEFFIC, GLOBALPRICE, GLOBALPATTERN = 1, 4, 7, 8, 9, 10
DEMANDCHARGE, SP_GRAVITY, SP_VISCOS, UNBALANCED, DEMANDPATTERN, PRESS_UNITS = 11, 12, 13, 14, 23, 25
HAZEN_WILLIAMS, DARCY_WEISBACH, CHEZY_MANNING = range(3)
# Kinds of quality analysis
CHEMICAL, AGE, TRACE = 1, 2, 3
# Statistics, controls
ITERATIONS, RELATIVEERROR = 0, 1
TIMER = 2
R_IS_CLOSED, MISSING = 2, -1e10
# EN_initH must reset the flows, or a run depends on the one before it.
INITFLOW, SAVE_AND_INIT = 10, 11
# EN_runH returns warnings below this, and errors from it on.
FIRST_ERROR = 100

FLOW_UNITS = ("cfs", "gpm", "mgd", "imgd", "afd", "lps", "lpm", "mld", "cmh", "cmd", "cms")
PRESSURE_UNITS = ("psi", "kpa", "m", "bar", "ft")
