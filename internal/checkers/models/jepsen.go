package models

import (
	"github.com/faultline/faultline/internal/checkers/counter"
	"github.com/faultline/faultline/internal/checkers/echo"
	"github.com/faultline/faultline/internal/checkers/kv"
	"github.com/faultline/faultline/internal/checkers/multiregister"
	"github.com/faultline/faultline/internal/checkers/mutex"
	casregister "github.com/faultline/faultline/internal/checkers/register"
	"github.com/faultline/faultline/internal/checkers/set"
	"github.com/faultline/faultline/internal/checkers/uniqueids"
)

var _ = register(
	casregister.Model, kv.Model, multiregister.Model, mutex.Model,
	set.Model, set.Broadcast, counter.Model, counter.Eventual, uniqueids.Model, echo.Model,
)
