package main

import _ "github.com/faultline/faultline/cmd/faultline/internal/quickstart" // it acts while the process starts
