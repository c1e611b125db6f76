apiVersion: sluice/v1
kind: Test

cases:
  - name: a browser without a session is sent to log in
    request: {host: app.example.com, path: "/app/reports?year=2030&q=a", headers: {accept: text/html}}
    expect:
      status: 302
      responseHeaders:
        location: https://login.example.com/start?return_to=https%3A%2F%2Fapp.example.com%2Fapp%2Freports%3Fyear%3D2030%26q%3Da

  - name: an API client is told 401
    request: {path: /app/reports, headers: {accept: application/json}}
    expect: {status: 401, responseHeaders: {location: null}}

  - name: any session opens the app
    request: {path: /app/reports}
    auth: {subject: beth}
    expect: {headers: {x-user: beth}}

  - name: /admin needs the group
    request: {path: /admin}
    auth: {subject: beth, claims: {amr: [pwd, mfa]}}
    expect: {status: 403, reason: requirement_failed}

  - name: and a second factor
    request: {path: /admin/users}
    auth: {subject: anne, claims: {groups: [admins], amr: [pwd]}}
    expect: {status: 403, reason: mfa_required}

  - name: with both, it opens
    request: {path: /admin/users}
    auth: {subject: anne, claims: {groups: [admins], amr: [pwd, mfa]}}
    expect: {rule: admin}
