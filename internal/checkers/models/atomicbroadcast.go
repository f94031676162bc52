package models

import "github.com/faultline/faultline/internal/checkers/atomicbroadcast"

var _ = register(atomicbroadcast.Model)
