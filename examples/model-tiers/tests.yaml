apiVersion: sluice/v1
kind: Test

cases:
  - name: an analyst has the small model and two tools, and Envoy is told whom to count
    request:
      path: /v1/chat/completions
      json:
        model: gpt-4o-mini
        tools:
          - {type: function, function: {name: web_search}}
          - {type: function, function: {name: calculator}}
    auth: &analyst {subject: anne, claims: {roles: [analyst]}}
    expect: {metadata: {principal: "user:anne"}}

  - name: but no large model, whatever the routing header says
    request: {path: /v1/chat/completions, headers: {x-ai-eg-model: gpt-4o-mini}, json: {model: gpt-4o}}
    auth: *analyst
    expect: {status: 403, reason: not_permitted, resource: "model:gpt-4o"}

  - name: and no code execution
    request: &run-code
      path: /v1/chat/completions
      json: {model: gpt-4o-mini, tools: [{type: code_interpreter}]}
    auth: *analyst
    expect: {status: 403, reason: not_permitted, resource: "tool:code_interpreter"}

  - name: an engineer runs code
    request: *run-code
    auth: &engineer {subject: beth, claims: {roles: [engineer]}}
    expect: {allowed: true}

  - name: and uses the large models
    request: {path: /v1/chat/completions, json: {model: "llama3:70b"}}
    auth: *engineer
    expect: {allowed: true}

  - name: but not one that nobody was granted
    request: &preview {path: /v1/chat/completions, json: {model: preview, tools: [{type: shell}]}}
    auth: *engineer
    expect: {status: 403}

  - name: an admin has everything
    request: *preview
    auth: {subject: carl, claims: {roles: [admin]}}
    expect: {allowed: true}
