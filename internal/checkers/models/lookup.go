package models

import "github.com/faultline/faultline/internal/checkers/lookup"

var _ = register(lookup.Model)
