// The operator's console. Each panel subscribes to its topics as it is imported.

import "./banners.js";
import "./channels.js";
import "./check.js";
import "./decoder.js";
import "./head-maps.js";
import "./marks.js";
import "./menu.js";
import "./note.js";
import "./parameters.js";
import "./protocol.js";
import "./question.js";
import "./results.js";
import "./shortcuts.js";
import "./spectrum.js";
import "./status.js";
import "./task.js";
import "./traces.js";
import "./transport.js";
import { connect } from "./connection.js";

// A browser does not reload by itself when only the secret in the address is corrected.
addEventListener("hashchange", () => location.reload());
connect();
