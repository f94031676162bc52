package models

import (
	casregister "github.com/faultline/faultline/internal/checkers/register"
)

var _ = register(casregister.Model)
