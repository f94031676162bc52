package httpclient_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/clientstest"
)

// parrot answers with the status in the path and the request's own body.
func parrot(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	status, _ := strconv.Atoi(strings.TrimPrefix(r.URL.Path, "/"))
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

func TestHTTPRules(t *testing.T) {
	r := clientstest.NewRig(t, "register", `
http:
  port: PORT
  requests:
    Read:
      path: /{{key}}
      body: "{{value}}"
      answers:
        - {status: 404, outcome: OK}
        - {status: 201, outcome: ok, value: '{{json "node.value"}}'}
        - {status: 203, outcome: ok, value: '{{json "data" | unbase64}}'}
  answers:
    - {status: [409, 5XX], body: rolled back, outcome: fail}
    - {status: 404, outcome: fail}
`, clientstest.ServeHTTP(t, parrot))
	for _, c := range []struct {
		status, body history.Value
		outcome      history.Type
		detail       string
	}{
		{"200", "[1,2]", history.OK, "[1,2]"},
		{"404", `"no such key"`, history.OK, "null"},
		{"201", `{"node":{"value":"9007199254740993"}}`, history.OK, "9007199254740993"},
		{"201", `{"node":{"value":9007199254740993}}`, history.OK, "9007199254740993"},
		{"201", `{"node":{"value":"words"}}`, history.OK, `"words"`},
		{"203", `{"data":"NDI="}`, history.OK, "42"},
		{"203", `{"data":"?"}`, history.Info, "malformed reply"},
		{"503", `"rolled back"`, history.Fail, "HTTP 503"},
		{"503", `"busy"`, history.Info, `HTTP 503 "busy"`},
		{"400", `"rolled back"`, history.Info, "HTTP 400"},
		{"202", "1", history.Info, "HTTP 202"},
	} {
		r.Gives(clientstest.Op("read", c.status, c.body), c.outcome, c.detail)
	}
	if _, err := r.Do(t.Context(), 0, clientstest.Op("write", "1", "2")); !spec.IsUserError(err) {
		t.Errorf("an operation with no request gave %v", err)
	}
}

func TestHTTPRequestIsFilledIn(t *testing.T) {
	t.Setenv("TOKEN", "sesame")
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Seen", fmt.Sprint([]string{r.Method, r.RequestURI, r.Header.Get("Authorization"), r.Header.Get("Content-Type"), string(body)}))
	}))
	defer server.Close()
	r := clientstest.NewRig(t, "register", `
http:
  port: PORT
  tls: true
  headers: {Authorization: 'Bearer {{env "TOKEN"}}'}
  requests:
    read: {method: put, path: '/{{node}}/{{key}}?if={{from}}', body: '[{{to}}]', answers: {outcome: ok, value: '{{header "seen"}}'}}
`, clientstest.PortOf(server.Listener.Addr()))
	for range 2 {
		r.Gives(clientstest.Op("read", `"a/b &"`, "[3,4]"), history.OK, `"[PUT /n1/%22a%2Fb%20%26%22?if=3 Bearer sesame application/json [4]]"`)
	}
}

func TestHTTPFollowsRedirectsOnlyToNodes(t *testing.T) {
	leader := clientstest.ServeHTTP(t, parrot)
	follower := clientstest.ServeHTTP(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/1":
			http.Redirect(w, r, "http://127.0.0.1:"+leader+"/200", http.StatusTemporaryRedirect)
		case "/2": // the same server, by a name that is no node's address
			http.Redirect(w, r, "http://localhost:"+leader+"/200", http.StatusTemporaryRedirect)
		case "/3":
			http.Redirect(w, r, "/3", http.StatusPermanentRedirect)
		case "/4": // it may have been performed
			http.Redirect(w, r, "/1", http.StatusSeeOther)
		}
	})
	r := clientstest.NewRig(t, "register", "http: {port: PORT, requests: {read: {path: '/{{key}}', body: '{{value}}'}}}", follower)
	r.Gives(clientstest.Op("read", "1", "7"), history.OK, "7")
	r.Gives(clientstest.Op("read", "2", "7"), history.Info, "HTTP 307")
	r.Gives(clientstest.Op("read", "3", "7"), history.Info, "HTTP 308")
	r.Gives(clientstest.Op("read", "4", "7"), history.Info, "HTTP 303")
}

func TestHTTPServerThatClosesEachConnection(t *testing.T) {
	port := clientstest.ServeHTTP(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Connection", "close") })
	r := clientstest.NewRig(t, "register", "http: {port: PORT, requests: {write: {path: /}}}", port)
	for range 3 {
		r.Gives(clientstest.Op("write", "1", "2"), history.OK, "")
	}
}
