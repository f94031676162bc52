package models

import "github.com/faultline/faultline/internal/checkers/admissible"

var _ = register(admissible.Register, admissible.Set)
