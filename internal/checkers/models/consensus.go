package models

import "github.com/faultline/faultline/internal/checkers/consensus"

var _ = register(consensus.Model)
