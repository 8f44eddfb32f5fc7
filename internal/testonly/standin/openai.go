package standin

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// UnlistedModel exists, and is not in the list of models.
const UnlistedModel = "an-alias"

// NewOpenAI returns a stand-in that repeats each question, and receives all that was sent with it.
func NewOpenAI(clock clockwork.Clock) *Vendor {
	v := newVendor(clock, "openai", types.CredentialAPIToken, "", func(url string) map[string]string {
		return map[string]string{"api_endpoint": url + "/v1"}
	})
	fail := func(w http.ResponseWriter, status int, code, message string) {
		reply(w, status, object{"error": object{
			"message": message,
			"type":    "invalid_request_error",
			"param":   nil,
			"code":    code,
		}})
	}
	route := func(pattern string, handle http.HandlerFunc) {
		v.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			switch key := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "); v.header(r, "Bearer ") {
			case unknown:
				if len(key) > 12 {
					key = key[:8] + strings.Repeat("*", len(key)-12) + key[len(key)-4:]
				}
				fail(w, http.StatusUnauthorized, "invalid_api_key", "Incorrect API key provided: "+key+".")
			case powerless:
				fail(w, http.StatusUnauthorized, "",
					"You have insufficient permissions for this operation. Missing scopes: api.model.read.")
			case granted:
				handle(w, r)
			}
		})
	}
	route("GET /v1/models", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, object{"object": "list", "data": []object{{"id": "gpt-4.1-mini"}, {"id": "gpt-4.1"}}})
	})
	route("GET /v1/models/{model}", func(w http.ResponseWriter, r *http.Request) {
		if r.PathValue("model") == UnlistedModel {
			reply(w, http.StatusOK, object{"id": UnlistedModel})
			return
		}
		fail(w, http.StatusNotFound, "model_not_found", "The model does not exist.")
	})
	route("POST /v1/chat/completions", func(w http.ResponseWriter, r *http.Request) {
		body, ok := readJSON[struct {
			Model    string
			Messages []struct{ Role, Content string }
		}](r)
		if !ok || body.Model == "" || len(body.Messages) == 0 {
			fail(w, http.StatusBadRequest, "", "A model and messages are required.")
			return
		}
		v.receive(fmt.Sprint(body))
		question := body.Messages[len(body.Messages)-1].Content
		answer := "This is a stand-in for OpenAI, with no model behind it. You asked: " + question
		reply(w, http.StatusOK, object{
			"object":  "chat.completion",
			"choices": []object{{"message": object{"role": "assistant", "content": answer}}},
		})
	})
	return v
}
