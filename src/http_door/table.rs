//! The one table of routes. Matching, the methods, the guard, the text of a 404 and OpenAPI's paths come from it.

use serde::Serialize;

/// What answers a route.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Endpoint {
    CallTool,
    ListJobs,
    GetJob,
    DeleteJob,
    Mcp,
    EndMcpSession,
    OpenMcpStream,
    PostToMcpStream,
    UploadFile,
    DownloadFile,
    OpenApi,
    Metrics,
    Probe,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    /// It needs no token.
    Open,
    Guarded,
    /// It is guarded, and an organisation's token is refused.
    Operator,
}

#[derive(Serialize)]
pub struct Route {
    /// The HTTP method, of which `GET` also stands for `HEAD`.
    pub method: &'static str,
    /// The path's pattern. From its first `{` on, it matches any text.
    pub path: &'static str,
    pub access: Access,
    pub endpoint: Endpoint,
}

pub const ROUTES: &[Route] = &[
    Route { method: "POST", path: "/tools/{name}", access: Access::Guarded, endpoint: Endpoint::CallTool },
    Route { method: "GET", path: "/jobs", access: Access::Guarded, endpoint: Endpoint::ListJobs },
    Route { method: "GET", path: "/jobs/{id}", access: Access::Guarded, endpoint: Endpoint::GetJob },
    Route { method: "DELETE", path: "/jobs/{id}", access: Access::Guarded, endpoint: Endpoint::DeleteJob },
    Route { method: "POST", path: "/mcp", access: Access::Guarded, endpoint: Endpoint::Mcp },
    Route { method: "DELETE", path: "/mcp", access: Access::Guarded, endpoint: Endpoint::EndMcpSession },
    Route { method: "GET", path: "/sse", access: Access::Guarded, endpoint: Endpoint::OpenMcpStream },
    Route { method: "POST", path: "/sse", access: Access::Guarded, endpoint: Endpoint::PostToMcpStream },
    Route { method: "POST", path: "/files", access: Access::Guarded, endpoint: Endpoint::UploadFile },
    Route { method: "GET", path: "/files/{id}/{filename}", access: Access::Open, endpoint: Endpoint::DownloadFile },
    Route { method: "GET", path: "/openapi.json", access: Access::Guarded, endpoint: Endpoint::OpenApi },
    Route { method: "GET", path: "/metrics", access: Access::Operator, endpoint: Endpoint::Metrics },
    Route { method: "GET", path: "/livez", access: Access::Open, endpoint: Endpoint::Probe },
    Route { method: "GET", path: "/readyz", access: Access::Open, endpoint: Endpoint::Probe },
];

/// The route of a path. If none of them takes the method, it is the first of them.
pub struct Found<'a> {
    pub route: &'static Route,
    /// What stood in the place of the pattern's braces, still percent-encoded.
    pub rest: &'a str,
}

impl Route {
    pub fn takes(&self, method: &str) -> bool {
        self.method == method || (self.method == "GET" && method == "HEAD")
    }

    fn rest_of<'a>(&self, path: &'a str) -> Option<&'a str> {
        match self.path.find('{') {
            Some(braces) => path.strip_prefix(&self.path[..braces]),
            None => path.strip_prefix(self.path).filter(|rest| matches!(*rest, "" | "/")).map(|_| ""),
        }
    }

    /// The methods of every route with this one's path, for the header `Allow`.
    pub fn allowed_methods(&self) -> String {
        let siblings = ROUTES.iter().filter(|other| other.path == self.path);
        let methods = siblings.map(|route| if route.method == "GET" { "GET, HEAD" } else { route.method });
        methods.collect::<Vec<_>>().join(", ")
    }
}

pub fn find<'a>(method: &str, path: &'a str) -> Option<Found<'a>> {
    let with_the_path = || ROUTES.iter().filter_map(|route| Some(Found { route, rest: route.rest_of(path)? }));
    with_the_path().find(|found| found.route.takes(method)).or_else(|| with_the_path().next())
}

pub fn listing() -> String {
    let routes = ROUTES.iter().map(|route| format!("{} {}", route.method, route.path));
    format!("The routes are {}.", routes.collect::<Vec<_>>().join(", "))
}
