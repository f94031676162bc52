package models

import (
	"github.com/faultline/faultline/internal/checkers/kv"
	"github.com/faultline/faultline/internal/checkers/multiregister"
	"github.com/faultline/faultline/internal/checkers/mutex"
	casregister "github.com/faultline/faultline/internal/checkers/register"
)

var _ = register(casregister.Model, kv.Model, multiregister.Model, mutex.Model)
