package models

import "github.com/faultline/faultline/internal/checkers/membership"

var _ = register(membership.Model)
