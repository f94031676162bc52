package models

import "github.com/faultline/faultline/internal/checkers/discovery"

var _ = register(discovery.Model)
