package outcome

// Anomaly returns the kind of the first violation, such as "stale-read", or "" if
// its checker tells no kinds apart within the property.
func (r Run) Anomaly() string {
	if len(r.Violations) == 0 {
		return ""
	}
	if anomaly, _ := r.Violations[0].Details["anomaly"].Text(); anomaly != r.Property() {
		return anomaly
	}
	return ""
}
