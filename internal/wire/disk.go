package wire

// EnvDiskFaults is set where the data folder is under disk faults, so that only what is synced is safe.
const EnvDiskFaults = "FAULTLINE_DISK_FAULTS"
